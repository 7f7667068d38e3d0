"""FreeSurfer's labels, which FastSurfer and SynthSeg share, and the two usual orders of nodes.

The regions are those of Fischl et al. (2002), Desikan et al. (2006) and Destrieux et al. (2010).
They are spelt as FreeSurfer spells them, so that they pair with the names in a user's own table.
"""

import re
from collections.abc import Iterator

# The numbers on the left and on the right.
PAIRED = {
    "Cerebral-White-Matter": (2, 41),
    "Cerebral-Cortex": (3, 42),
    "Lateral-Ventricle": (4, 43),
    "Inf-Lat-Vent": (5, 44),
    "Cerebellum-White-Matter": (7, 46),
    "Cerebellum-Cortex": (8, 47),
    "Thalamus-unused": (9, 48),
    "Thalamus": (10, 49),
    "Caudate": (11, 50),
    "Putamen": (12, 51),
    "Pallidum": (13, 52),
    "Hippocampus": (17, 53),
    "Amygdala": (18, 54),
    "Lesion": (25, 57),
    "Accumbens-area": (26, 58),
    "VentralDC": (28, 60),
    "undetermined": (29, 61),
    "vessel": (30, 62),
    "choroid-plexus": (31, 63),
    "Lateral-Ventricles": (75, 76),
    "WM-hypointensities": (78, 79),
    "non-WM-hypointensities": (81, 82),
    "Amygdala-Anterior": (96, 97),
    "IntCapsule-Ant": (155, 156),
    "IntCapsule-Pos": (157, 158),
    "Cortical-Dysplasia": (180, 181),
    "UnsegmentedWhiteMatter": (5001, 5002),
}
# Runs of consecutive numbers, by their first.
UNPAIRED = {
    0: "Unknown",
    14: "3rd-Ventricle 4th-Ventricle Brain-Stem",
    24: "CSF",
    72: "5th-Ventricle",
    77: "WM-hypointensities",
    80: "non-WM-hypointensities",
    85: "Optic-Chiasm Corpus_Callosum",
    170: "brainstem DCG Vermis Midbrain Pons Medulla",
    250: "Fornix CC_Posterior CC_Mid_Posterior CC_Central CC_Mid_Anterior CC_Anterior",
}
# In both lists, braces stand for each of the words in them in turn.
DESIKAN = """
    unknown bankssts caudal{anteriorcingulate,middlefrontal} corpuscallosum cuneus entorhinal
    fusiform inferior{parietal,temporal} isthmuscingulate lateral{occipital,orbitofrontal} lingual
    medialorbitofrontal middletemporal para{hippocampal,central}
    pars{opercularis,orbitalis,triangularis} pericalcarine post{central,eriorcingulate}
    pre{central,cuneus} rostral{anteriorcingulate,middlefrontal} superior{frontal,parietal,temporal}
    supramarginal frontalpole temporalpole transversetemporal insula
"""
DESTRIEUX = """
    Unknown G_and_S_{frontomargin,occipital_inf,paracentral,subcentral,transv_frontopol}
    G_and_S_cingul-{Ant,Mid-Ant,Mid-Post} G_cingul-Post-{dorsal,ventral} G_cuneus
    G_front_{inf-Opercular,inf-Orbital,inf-Triangul,middle,sup} G_Ins_lg_and_S_cent_ins
    G_insular_short G_occipital_{middle,sup} G_oc-temp_{lat-fusifor,med-Lingual,med-Parahip}
    G_orbital G_pariet_inf-{Angular,Supramar}
    G_{parietal_sup,postcentral,precentral,precuneus,rectus,subcallosal}
    G_temp_sup-{G_T_transv,Lateral,Plan_polar,Plan_tempo} G_temporal_{inf,middle}
    Lat_Fis-{ant-Horizont,ant-Vertical,post} Medial_wall Pole_{occipital,temporal}
    S_{calcarine,central,cingul-Marginalis} S_circular_insula_{ant,inf,sup}
    S_collat_transv_{ant,post} S_front_{inf,middle,sup} S_interm_prim-Jensen
    S_intrapariet_and_P_trans S_oc_{middle_and_Lunatus,sup_and_transversal} S_occipital_ant
    S_oc-temp_{lat,med_and_Lingual} S_orbital{_lateral,_med-olfact,-H_Shaped}
    S_{parieto_occipital,pericallosal,postcentral} S_precentral-{inf,sup}-part
    S_sub{orbital,parietal} S_temporal_{inf,sup,transverse}
"""
# An atlas numbers its left and right cortex, and then the white matter under them, 1000 apart.
ATLASES = ((DESIKAN, 1000, "-"), (DESTRIEUX, 11100, "_"))
NUCLEI = ("Thalamus", "Caudate", "Putamen", "Pallidum", "Hippocampus", "Amygdala", "Accumbens-area")
# The first label of the left cortex, how many follow, and the one of them that is no cortex.
ORDERS = {"fs_default": (1001, 35, 1004), "fs_a2009s": (11101, 75, 11142)}


def label_names() -> dict[int, str]:
    """The name of each label, by rising number."""
    names: dict[int, str] = {}
    for name, (left, right) in PAIRED.items():
        names |= {left: f"Left-{name}", right: f"Right-{name}"}
    for first, run in UNPAIRED.items():
        names |= enumerate(run.split(), first)
    for regions, first, joint in ATLASES:
        for k, part in enumerate((("ctx", "lh"), ("ctx", "rh"), ("wm", "lh"), ("wm", "rh"))):
            spelt = (joint.join((*part, region)) for region in _expanded(regions))
            names |= enumerate(spelt, first + 1000 * k)
    return dict(sorted(names.items()))


def node_labels(order: str) -> list[int]:
    """The label of each node from 0: the left cortex, what lies between, and the right cortex."""
    first, count, left_out = ORDERS[order]
    cortex = [label for label in range(first, first + count) if label != left_out]
    nuclei = [PAIRED[name][side] for side in (0, 1) for name in NUCLEI]
    left, right = PAIRED["Cerebellum-Cortex"]
    return [0, *cortex, left, *nuclei, *(label + 1000 for label in cortex), right]


def short_name(name: str) -> str:
    return re.sub(r"^(?:ctx.([lr])h.|([LR])(?:eft|ight)-)", _side, name)


def plain_name(name: str) -> str:
    """A name without what changes from one release of FreeSurfer to another."""
    return re.sub(r"(?<=thalamus)-(proper|unused)|\*$", "", name.casefold()).replace("&", "_and_")


def _side(match: re.Match[str]) -> str:
    return f"{(match[1] or match[2]).upper()} "


def _expanded(words: str) -> Iterator[str]:
    for word in words.split():
        start, choices, end = re.split("[{}]", word) if "{" in word else (word, "", "")
        yield from (start + choice + end for choice in choices.split(","))
