"""Terminal tables, figures and reports."""
