"""What the joint models of visits and death share: the Cox fit, the comparison sets, and the visits' equation."""
