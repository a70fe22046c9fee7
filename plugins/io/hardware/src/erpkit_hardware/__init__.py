"""erpkit readers for the files of EEG and MEG systems."""
