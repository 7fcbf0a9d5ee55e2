"""What the terminal, the report and a notebook all say of a result, in the same words."""

from hsi_models.results.record import Record


def purest_pixels(result: Record) -> list[str]:
    """For each material: whether it was seen nearly pure, and its purest pixel."""
    labels = ("row", "column") if len(result.pixel_shape) == 2 else ("pixel",)
    known, lines = result.options.get("known") or (), []
    for name, extrapolated, purity, pixel in zip(
        result.names, result.extrapolated, result.purity, result.purest_pixel, strict=True
    ):
        never_pure = "given, and never pure" if name in known else "extrapolated"
        place = ", ".join(f"{label} {index}" for label, index in zip(labels, pixel, strict=True))
        if result.has_samples and result.samples:
            place = f"sample {result.samples.names[pixel[0]][:80]}"
        seen = f"{never_pure if extrapolated else 'seen nearly pure'}: {purity:.0%} at {place}"
        lines.append(seen if purity >= 0 else "not seen: there is only background")
    return lines


def other_warnings(result: Record) -> tuple[str, ...]:
    """Those that are not caveats too, led by one that the run did not converge if none says so."""
    warnings = tuple(text for text in result.warnings if text not in result.caveats)
    if result.converged or any("converg" in text for text in (*result.caveats, *warnings)):
        return warnings
    return ("the run did not converge: its estimates were still changing", *warnings)


def without_caveats(result: Record) -> str:
    """What can be said if there are none."""
    if result.residual is None:
        return "This result is from a release that did not look for caveats."
    return "No caveat was found. The checks do not catch every wrong result."


def shortened(name: str, limit: int) -> str:
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    # Names often differ only in their last few letters.
    return name if len(name) <= limit else f"{name[: limit - 6]}…{name[-4:]}"
