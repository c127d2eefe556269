"""From one session to another: pooling, adapting, recalibrating and measuring drift."""
