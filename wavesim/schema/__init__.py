"""How users' input is checked: the base class of parts and analyses, and the types of their fields."""
