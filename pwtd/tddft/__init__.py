"""The Kohn-Sham equations in time, with moving ions and the induced field."""
