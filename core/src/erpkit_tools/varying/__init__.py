"""Turn an ordinary study file into one that asks whether its result survives other choices."""
