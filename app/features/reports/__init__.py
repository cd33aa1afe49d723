"""A trial's reports: the open and closed interim reports, the final report and its supplement."""
