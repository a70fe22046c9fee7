"""The commands that help to write a study file or a plugin.

This is a plugin like any other, which ships in the core's distribution.
"""

from collections.abc import Callable

import erpkit


@erpkit.hookimpl
def erpkit_commands() -> list[Callable[..., None]]:
    """Register the commands."""
    from erpkit_tools.commands import check, init, inspection, new_plugin, schema, vary

    return [
        inspection.inspect,
        init.init,
        vary.vary,
        schema.schema,
        check.check_plugin,
        new_plugin.new_plugin,
    ]
