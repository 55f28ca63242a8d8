"""The live page and the saved report. Bokeh draws the plots; page.js fills them with data."""
