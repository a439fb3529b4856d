"""Columns that play no role, judged by their cells: could one change the failures or the exposure?"""
