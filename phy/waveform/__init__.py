"""What is sent: the frame, the macro's downlink, a small cell's, and the users' uplink."""
