"""What the summary, the plots and the findings say."""
