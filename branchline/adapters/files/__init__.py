"""Files as people save them, and the streams of a terminal."""
