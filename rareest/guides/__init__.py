"""What steers a run: potentials, the tuned tilt, learned guides and the committor."""
