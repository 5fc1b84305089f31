"""The methods that use only what any problem can declare, and so work on a `Problem` of the user's."""
