"""Run folders, saved models, tables for other tools, reports and C."""
