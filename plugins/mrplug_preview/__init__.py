"""Pictures of images, tractograms and connectomes."""
