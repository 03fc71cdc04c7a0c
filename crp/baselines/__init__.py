"""The methods that CRP is compared with: JED, LR and MED. They share no elimination code with the areas."""
