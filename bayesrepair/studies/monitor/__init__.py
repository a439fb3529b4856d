"""The monitor: has anything changed lately, by more than chance would give among so many things?"""
