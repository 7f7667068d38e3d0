"""What becomes of a step, of an end of a streamline, and of an attempt."""

# A method reports one of these for each step.
MOVED, PENDING, WEAK, BENT, OUTSIDE = range(5)
# The engine adds these.
IN_CORTEX, IN_FLUID, IN_DEEP_GREY, LEFT_DEEP_GREY, IN_PATHOLOGY, LEFT_MASK = range(5, 11)
EXCLUDED, AT_LIMIT, ARRIVED = range(11, 14)
# An attempt that never starts has one of these, and is not counted as a streamline.
SEED_OUTSIDE, SEED_WEAK, SEED_MASKED, SEED_TISSUE, NO_SEED = range(14, 19)
# Any other attempt has one of these, or WEAK, IN_FLUID, EXCLUDED or AT_LIMIT.
ACCEPTED, STUCK, SHORT, BURIED, MISSED = range(19, 24)
COUNT = 24

ENDS = {
    WEAK: "fell below the cutoff",
    BENT: "bent too sharply",
    OUTSIDE: "left the image",
    IN_CORTEX: "entered the cortex",
    IN_FLUID: "entered CSF",
    IN_DEEP_GREY: "stopped in deep grey matter",
    LEFT_DEEP_GREY: "left deep grey matter",
    IN_PATHOLOGY: "stopped in pathological tissue",
    LEFT_MASK: "left the mask",
    EXCLUDED: "entered an -exclude region",
    AT_LIMIT: "reached -maxlength",
    ARRIVED: "had passed every -include region",
}
UNUSABLE = {
    SEED_OUTSIDE: "where the image has no data",
    SEED_WEAK: "with no direction above the cutoff",
    SEED_MASKED: "outside -mask or inside -exclude",
    SEED_TISSUE: "in a tissue where no streamline may start",
}
REJECTIONS = {
    STUCK: "could not leave the seed",
    SHORT: "too short",
    AT_LIMIT: "too long",
    EXCLUDED: "entered an -exclude region",
    MISSED: "missed an -include region",
    WEAK: "stopped in white matter",
    IN_FLUID: "entered CSF",
    BURIED: "never left deep grey matter",
}
