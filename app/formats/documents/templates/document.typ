// Lays out a Document. It comes as JSON, and a string from JSON is never read as markup.
#let data = json(bytes(sys.inputs.document))
#let (ink, muted, faint) = (rgb("#1a1a1a"), rgb("#595959"), rgb("#dddddd"))
#let (accent, warning, alarm) = (rgb("#0072b2"), rgb("#d55e00"), rgb("#a03e00"))
#let margin = (x: 16mm, y: 19mm)

#set document(title: data.title, date: none)
#set text(font: "DejaVu Sans", size: 8.8pt, fill: ink, lang: "en", hyphenate: false, ligatures: false)
#set par(leading: 0.6em, spacing: 1em)
#set page(
  paper: "a4",
  margin: margin,
  header: context if here().page() > 1 {
    text(7.5pt, alarm, weight: "bold", data.marks.join(" "))
  },
  footer: context text(7.5pt, muted, grid(
    columns: (1fr, auto),
    gutter: 1em,
    data.stamp,
    counter(page).display("1 / 1", both: true),
  )),
)
#show heading.where(level: 1): set text(15pt)
#show heading.where(level: 2): it => block(
  width: 100%, above: 1.9em, below: 0.9em, sticky: true,
  inset: (bottom: 0.45em), stroke: (bottom: 0.5pt + faint), text(11.5pt, it.body),
)
#show heading.where(level: 3): set text(9.5pt)
#show heading.where(level: 3): set block(above: 1.6em, below: 0.8em)
// A long name with no space in it would run out of its cell. A line may break at a box.
#let with-breaks(name) = name.text.matches(regex("[^_=-]+[_=-]*|[_=-]+")).map(piece => {
  let letters = piece.text.clusters()
  if letters.len() > 14 { letters.chunks(4).map(array.join) } else { piece.text }
}).flatten().join(box())
#show regex("\S{24,}"): with-breaks

#let small(words) = text(7.6pt, muted, words)
#let barred(colour, body) = block(
  width: 100%, breakable: false, inset: (left: 0.9em, y: 0.3em), stroke: (left: 2pt + colour), body,
)
#let styles = (
  plain: par,
  muted: words => par(small(words)),
  finding: words => barred(accent, text(10pt, words)),
  warning: words => barred(warning, words),
)
#let cell-inset(x, _) = (left: if x == 0 { 0pt } else { 4pt }, right: 4pt, y: 3.6pt)

// Each group of rows follows its subheading. An empty cell beside them keeps them on one page.
#let grouped(rows, part) = {
  let size = calc.quo(rows.len(), part.subheadings.len())
  let is-short = part.rows.flatten().all(cell => cell.len() < 200)
  let together = if is-short { size } else { 1 }
  rows.chunks(size).zip(part.subheadings).map(((group, words)) => (
    table.cell(rowspan: 1 + together, breakable: false, inset: 0pt, []),
    table.cell(colspan: part.widths.len(), inset: (left: 0pt, top: 7pt, bottom: 3.6pt), strong(words)),
    group.enumerate().map(((at, row)) => if at < together { row } else { ([], row) }),
  ))
}

#let figures-and-caption(part) = {
  set text(7.6pt)
  // A row stays whole, unless it could be taller than a page.
  set table.cell(breakable: part.rows.flatten().any(cell => cell.len() > 1000))
  show regex("\S{18,}"): it => if part.even { with-breaks(it) } else { it }
  let rows = part.rows.enumerate().map(((at, row)) => if at in part.strong { row.map(strong) } else { row })
  let follows-numbers(x) = x > 0 and x in part.words and x - 1 not in part.words
  let columns = range(part.widths.len())
  let lead = if part.subheadings.len() > 0 { 1 } else { 0 }
  if lead > 0 { rows = grouped(rows, part) }
  // Lists, not functions: typst remembers each call, and a long table has thousands of cells.
  table(
    columns: (0pt,) * lead + part.widths.map(width => width * 1fr),
    inset: (0pt,) * lead + columns.map(x => cell-inset(x, 0) + if follows-numbers(x) { (left: 9pt) }),
    align: (left,) * lead + columns.map(x => if x in part.words { left } else { right }),
    stroke: (bottom: 0.4pt + faint, rest: none),
    table.header(..(("",) * lead + part.headings).map(words => table.cell(
      align: bottom, stroke: (bottom: 0.9pt + ink), strong(words),
    ))),
    ..rows.flatten(),
  )
  if part.caption != "" { block(above: 0.8em, small(part.caption)) }
}

// Only a table of over half a page may be split.
#let figures(part) = context {
  let body = figures-and-caption(part)
  let long = part.rows.len() > 24 or measure(body, width: page.width - 2 * margin.x).height > page.height / 2
  block(breakable: long, above: 1.2em, below: 1.4em, body)
}

#let facts(part) = block(breakable: part.rows.flatten().any(cell => cell.len() > 1000), above: 1.2em, below: 1.4em, {
  set text(7.6pt)
  let value = if part.monospace { text.with(font: "DejaVu Sans Mono") } else { text }
  table(
    columns: (3fr, 7fr),
    inset: cell-inset,
    stroke: (_, _) => (bottom: 0.4pt + faint),
    ..part.rows.map(row => (text(muted, row.first()), value(row.last()))).flatten(),
  )
})

#let plot(part) = block(breakable: false, above: 1.2em, below: 1.4em, {
  image(bytes(part.svg), format: "svg", width: 100%)
  if part.caption != "" { block(above: 0.6em, small(part.caption)) }
})

#let layouts = (
  heading: part => heading(level: part.level, part.text),
  paragraph: part => styles.at(part.style)(part.text),
  table: figures,
  facts: facts,
  plot: plot,
)

#for mark in data.marks {
  block(width: 100%, inset: 0.7em, stroke: 1.5pt + warning, text(alarm, weight: "bold", mark))
}
#heading(level: 1, data.title)
#par(small(data.subtitle))
#for (at, part) in data.blocks.enumerate() {
  let kinds = data.blocks.slice(calc.max(at - 1, 0), calc.min(at + 2, data.blocks.len())).map(x => x.kind)
  // A sentence that introduces a table or a plot stays on its page.
  let introduces = kinds in ("table", "facts", "plot").map(next => ("heading", "paragraph", next))
  // So does a table between a heading and its plot, lest the plot seem to be the next heading's.
  let leads-to-plot = kinds == ("heading", "table", "plot")
  let body = layouts.at(part.kind)(part)
  if introduces or leads-to-plot { block(sticky: true, body) } else { body }
}
