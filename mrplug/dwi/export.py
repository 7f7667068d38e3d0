"""A gradient table as the text of MRtrix3's file, or of FSL's pair."""

import numpy as np

from mrplug.io.header import Header


def scanner_text(table: np.ndarray) -> bytes:
    """Rows of x y z b, in scanner axes."""
    return _text(table)


def fsl_texts(table: np.ndarray, header: Header) -> tuple[bytes, bytes]:
    """The vectors and the b-values for an image file that has this header."""
    vectors = table[:, :3] @ header.as_stored().fsl_rotation
    return _text(vectors.T), _text(table[:, 3:].T)


def _text(rows: np.ndarray) -> bytes:
    return "".join(" ".join(f"{value:.10g}" for value in row) + "\n" for row in rows + 0.0).encode()
