"""A proximal Newton method, which checks results and helps `auto` where coordinate descent stalls."""
