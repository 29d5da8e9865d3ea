"""The four stations, their front ends, the scenario and the reports."""
