"""The model of Liu, Kowal, Doss-Gollin and Vannucci, as published."""
