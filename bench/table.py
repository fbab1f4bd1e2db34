"""Markdown tables, printed and kept in bench/out."""

from pathlib import Path

OUT = Path(__file__).parent / "out"


def show(name, title, header, rows):
    def line(cells):
        return (
            "| " + " | ".join(f"{c:,.1f}" if isinstance(c, float) else str(c) for c in cells) + " |"
        )

    text = "\n".join([f"## {title}\n", line(header), "|---" * len(header) + "|", *map(line, rows)])
    print(text + "\n", flush=True)
    OUT.mkdir(exist_ok=True)
    (OUT / f"{name}.md").write_text(text + "\n", encoding="utf-8")
