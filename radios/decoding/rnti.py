"""An RNTI as people write it."""

import re

import typer


def parse_rnti(text: str) -> int:
    """
    >>> parse_rnti("0x46"), parse_rnti("070")
    (70, 70)
    """
    from phy.lte.dci import check_rnti  # here, so that a command's --help is quick

    if not re.fullmatch(r"0x[0-9a-f]{1,16}|[0-9]{1,16}", word := text.strip().lower()):
        raise typer.BadParameter(f"{text!r} is not an RNTI: write it in decimal or as 0x46")
    rnti = int(word, 16 if word.startswith("0x") else 10)
    try:
        check_rnti(rnti)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None
    return rnti


def rnti_name(rnti: int) -> str:
    return f"0x{rnti:04X} ({rnti})"
