# A decomposition in a table: ours, GaussPy+'s, ScousePy's, or any with catalog.columns.
name: table
path: null
