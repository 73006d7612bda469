"""What TLRC's lossy branch gains: the full model, the same without that branch, and the paper's ablation.

    python -m benchmarks.tlrc_training --data PHOTOS JPEGS --valid DIR --kodak DIR [--arch tlrc]

The full model trains for its config's steps, and the others for as much processor time as that took. Started again,
it skips the rows that it has and resumes the run that it was in.
"""

from pathlib import Path

from benchmarks.papers.rows import mean_bpp
from benchmarks.papers.tlrc import measure_files
from benchmarks.trained import store_row, stored_rows, train, training_parser

TABLE = "tlrc-training"
VARIANTS = ("", " --lossy false", " --lossy false --components 1 --distribution laplace")


def main(arguments: list[str] | None = None) -> None:
    parser = training_parser(__doc__)
    parser.add_argument("--kodak", type=Path, required=True, help="the PNG files to report on")
    parser.add_argument("--arch", default="tlrc")
    options = parser.parse_args(arguments)
    full = f"--arch {options.arch}"
    for flags in (full + variant for variant in VARIANTS):
        stored = {row["flags"]: row for row in stored_rows(TABLE)}
        if flags in stored:
            continue
        limit = "" if flags == full else f" --cpu-time {stored[full]['cpu_s']}s"
        run = train(flags + limit, options.data, [options.valid], options.runs)
        files = {row.image: row for row in measure_files(options.kodak, 95, flags, run.model)}
        row = {"flags": flags, "cpu_s": run.cpu_s, "steps": run.steps, "parameters": run.parameters}
        row |= {"bytes": sum(file.bytes for file in files.values()), "bits_a_pixel": round(mean_bpp(files), 4)}
        store_row(TABLE, row | {"jpeg_bytes": sum(file.source_bytes for file in files.values())})


if __name__ == "__main__":
    main()
