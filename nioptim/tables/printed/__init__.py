"""Tables that programs print among other lines. Private."""
