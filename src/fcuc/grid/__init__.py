"""What a study is: network, units, forecast and operating points."""
