"""Files: images, tractograms, text, pipes and transactional outputs."""
