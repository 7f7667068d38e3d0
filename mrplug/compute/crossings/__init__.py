"""The length of each streamline in each voxel that it passes through."""
