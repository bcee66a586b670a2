"""From lists, arrays, long tables and folders to a series of occasions for each subject."""
