"""A font for the mathematics of a page, so that it is set alike whatever fonts its reader has.

A browser lays out MathML by the MATH table of a font. With none, subscripts sit on the baseline and brackets do not
grow. The outlines here are those of the STIX fonts that come with Matplotlib, and only those that the page uses.
"""

import base64
import html
import importlib.util
import io
import re
import unicodedata
from pathlib import Path
from typing import Any

from fontTools.fontBuilder import FontBuilder
from fontTools.otlLib.builder import buildMathTable
from fontTools.pens.recordingPen import DecomposingRecordingPen
from fontTools.pens.transformPen import TransformPen
from fontTools.pens.ttGlyphPen import TTGlyphPen
from fontTools.ttLib import TTFont

FAMILY = "Page Math"

_GROWING = dict.fromkeys("()[]{}|√", (1.3, 1.6, 2.0, 2.4, 2.9, 3.5, 4.2, 5.0, 6.0, 8.0)) | {"∫": (1.9,), "∑": (1.35,)}
"""The heights, as multiples of its own, in which each of these signs is drawn."""
_CONSTANTS = {
    "ScriptPercentScaleDown": 72, "ScriptScriptPercentScaleDown": 58, "DisplayOperatorMinHeight": 1300,
    "AxisHeight": 250, "AccentBaseHeight": 460, "SubscriptShiftDown": 210, "SubscriptTopMax": 370,
    "SubscriptBaselineDropMin": 120, "SuperscriptShiftUp": 380, "SuperscriptShiftUpCramped": 300,
    "SuperscriptBottomMin": 120, "SuperscriptBaselineDropMax": 280, "SubSuperscriptGapMin": 160,
    "SuperscriptBottomMaxWithSubscript": 380, "SpaceAfterScript": 45, "UpperLimitGapMin": 130,
    "UpperLimitBaselineRiseMin": 200, "LowerLimitGapMin": 130, "LowerLimitBaselineDropMin": 600,
    "FractionNumeratorShiftUp": 440, "FractionNumeratorDisplayStyleShiftUp": 640, "FractionDenominatorShiftDown": 400,
    "FractionDenominatorDisplayStyleShiftDown": 660, "FractionNumeratorGapMin": 60,
    "FractionRuleThickness": 52, "FractionDenominatorGapMin": 60, "FractionDenomDisplayStyleGapMin": 140,
    "RadicalVerticalGap": 80, "RadicalDisplayStyleVerticalGap": 140, "RadicalRuleThickness": 52,
    "RadicalExtraAscender": 60, "FractionNumDisplayStyleGapMin": 140,
}  # fmt: skip
"""In thousandths of an em, and close to TeX's."""


def font_face(page: str) -> str:
    """The CSS rule that holds the font for a page's `math` elements."""
    text = html.unescape(re.sub(r"<[^>]*>", "", "".join(re.findall(r"<math.*?</math>", page, re.DOTALL))))
    characters = {*text, *map(_italic, set(text)), " ", "√"}
    data = base64.b64encode(_font(sorted(characters))).decode()
    return f'@font-face {{ font-family: "{FAMILY}"; src: url(data:font/ttf;base64,{data}); }}'


def _italic(letter: str) -> str:
    """What a browser draws for a lone letter."""
    name = re.sub(r"^(LATIN|GREEK)( LUNATE)? | LETTER", "", unicodedata.name(letter, ""))
    try:
        return "\N{PLANCK CONSTANT}" if letter == "h" else unicodedata.lookup(f"MATHEMATICAL ITALIC {name}")
    except KeyError:
        return letter


def _sources() -> list[Any]:
    matplotlib = importlib.util.find_spec("matplotlib")
    assert matplotlib is not None and matplotlib.origin is not None
    folder = Path(matplotlib.origin).with_name("mpl-data") / "fonts" / "ttf"
    return [TTFont(io.BytesIO((folder / f"STIXGeneral{style}.ttf").read_bytes())) for style in ("", "Italic")]


def _font(characters: list[str]) -> bytes:
    sources = [(font.getBestCmap(), font.getGlyphSet()) for font in _sources()]
    glyphs, metrics = {".notdef": TTGlyphPen(None).glyph()}, {".notdef": (500, 0)}
    names, overhangs = dict[int, str](), dict[str, int]()
    variants: dict[str, list[tuple[str, int]]] = {}
    for character in characters:
        found = [(outlines, codes[ord(character)]) for codes, outlines in sources if ord(character) in codes]
        for outlines, source in found[:1]:
            drawing = DecomposingRecordingPen(outlines)
            outlines[source].draw(drawing)
            names[ord(character)] = name = f"u{ord(character):04X}"
            sizes = []
            for number, height in enumerate((1, *_GROWING.get(character, ()))):
                label = f"{name}.{number}" if number else name
                pen = TTGlyphPen(None)
                width = height if character == "∑" else height**0.3
                drawing.replay(TransformPen(pen, (width, 0, 0, height, 0, 0)))
                glyphs[label] = glyph = pen.glyph()
                glyph.recalcBounds(None)
                advance = round(outlines[source].width * width)
                if character == "∫":  # its lower limit tucks in, by what a font calls the overhang
                    advance, overhangs[label] = glyph.xMax + 60, glyph.xMax // 2
                elif character.isalpha():
                    overhangs[label] = max(glyph.xMax - advance, 0)
                metrics[label] = advance, glyph.xMin
                sizes.append((label, glyph.yMax - glyph.yMin))
            variants |= {name: sizes} if len(sizes) > 1 else {}
    builder = FontBuilder(1000, isTTF=True)
    builder.font.recalcTimestamp = False
    builder.updateHead(created=0, modified=0)
    builder.setupGlyphOrder(list(glyphs))
    builder.setupCharacterMap(names)
    builder.setupGlyf(glyphs)
    builder.setupHorizontalMetrics(metrics)
    builder.setupHorizontalHeader(ascent=780, descent=-220)
    builder.setupNameTable({"familyName": FAMILY, "styleName": "Regular", "copyright": "Outlines from the STIX Fonts"})
    builder.setupOS2(sTypoAscender=780, sTypoDescender=-220, usWinAscent=780, usWinDescent=220, sxHeight=460, fsType=0)
    builder.setupPost()
    buildMathTable(  # a browser drops the table if any of its parts is missing
        builder.font,
        constants=_CONSTANTS,
        italicsCorrections=overhangs,
        topAccentAttachments={label: width // 2 for label, (width, _) in metrics.items()},
        extendedShapes={label for sizes in variants.values() for label, _ in sizes},
        vertGlyphVariants=variants,
        horizGlyphVariants={names[ord(" ")]: [(names[ord(" ")], 250)]},
    )
    builder.save(file := io.BytesIO())
    return file.getvalue()
