"""A program written against release a332733. It must keep working as it is."""

import numpy as np

import mrplug
import mrplug_connectome
import mrplug_fod
import mrplug_tracks
from mrplug import maths
from mrplug.testing import make_head


def main():
    head = make_head(voxel_size=8)
    scan, mask = head.dwi, head.mask.data
    gradients = mrplug.load_gradients(scan)
    assert (mrplug_fod.brain_mask(scan, gradients) == mask).mean() > 0.8
    found = mrplug_fod.fa_response(scan, gradients, mask, erode=1, number=30)
    response = mrplug_fod.mean_response(list(found.responses.values()) * 2)
    series = np.zeros((*mask.shape, 45), np.float32)
    series[mask] = mrplug_fod.fit_csd(scan.data[mask], gradients, response[-1])
    fod = mrplug.Image.from_array(series, scan.affine)
    mrplug.save_image(fod, "fod.mif")
    mrplug.save_image(head.mask, "mask.mif")

    tracks = mrplug_tracks.track("fod.mif", seed_image="mask.mif", select=200, random_seed=1)
    assert len(tracks) == 200
    weighting = mrplug_tracks.sift2(tracks, fod, act=head.tissues)
    assert isinstance(weighting, mrplug_tracks.Weighting) and weighting.mu > 0
    assert mrplug_tracks.grey_white_interface(head.tissues).shape == mask.shape
    assert len(mrplug_tracks.sample_streamlines(tracks, head.mask, "mean")) == 200

    for name, text in (("a.txt", "5 left\n7 right\n"), ("b.txt", "1 right\n2 left\n")):
        with open(name, "w") as file:
            file.write(text)
    tables = [mrplug_connectome.load_lookup_table(name) for name in ("a.txt", "b.txt")]
    assert isinstance(tables[0], mrplug_connectome.LookupTable)
    labels = mrplug.Image.from_array(np.uint8([0, 5, 7]), np.eye(4))
    assert mrplug_connectome.convert_labels(labels, *tables).data.ravel().tolist() == [0, 2, 1]
    np.savetxt("weights.txt", weighting.weights)
    with mrplug.library_context() as ctx:
        weights = mrplug_connectome.read_weights(ctx, "weights.txt", tracks)
    np.testing.assert_allclose(weights, weighting.weights)

    matrix = np.float32([[2, 0], [0, 4], [0, 0]])
    np.testing.assert_allclose(maths.least_squares(matrix, np.float32([2, 2, 1])), [1, 0.5], 1e-5)
    assert maths.sh_basis(np.eye(3), 4).shape == (3, maths.sh_count(4))
    assert maths.sample_linear(np.arange(8.0).reshape(2, 2, 2), [0.5] * 3, np.eye(4)) == 3.5


if __name__ == "__main__":
    main()
