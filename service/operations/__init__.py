"""What operators ask and do. The command line, the API and the console all call these."""
