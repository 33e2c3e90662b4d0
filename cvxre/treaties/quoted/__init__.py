"""Programmes of quoted covers."""
