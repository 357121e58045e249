mode: verified
