// Lays out document.json. Every text in it is a string, and a string is never markup.
#let d = json("document.json")
#let ink = rgb("#1c2733")
#let accent = rgb("#1f3f66")
#let grey = rgb("#5a6572")
#let rule = 0.4pt + rgb("#c3cad2")
#let red = rgb("#b3261e")
#let amber = rgb("#8a5a00")
#let colours = (
  pass: rgb("#1d6b3a"), fail: red, missed: red, missing: red, simulated: rgb("#6b2fa0"),
  invalid: amber, marginal: amber, conditional: amber, incomplete: amber,
  pending: grey, not_applicable: grey, quiet: grey,
)
#let bold = ("pass", "fail", "invalid", "pending", "missed", "missing", "title")
#let anchors = d.body.filter(b => b.kind == "Heading").map(b => b.anchor)
#let name = d.title + " · " + d.number.text
#let marks = d.marks.join(" · ")

#set document(title: name, author: d.laboratory.text, keywords: d.marks)
#set text(font: ("Libertinus Serif", "New Computer Modern Math", "DejaVu Sans Mono"), size: 10pt, fill: ink, lang: d.language)
#set par(leading: 0.55em, spacing: 0.8em)
#set page(
  paper: "a4",
  margin: (x: 19mm, top: 24mm, bottom: 20mm),
  header: {
    set text(9pt, fill: grey)
    grid(
      columns: (1fr, auto), gutter: 1em,
      context if here().page() > 1 { name },
      text(fill: red, weight: "bold", tracking: 0.08em, marks),
    )
  },
  footer: {
    set text(8.5pt, fill: grey)
    line(length: 100%, stroke: rule)
    v(-0.3em)
    grid(
      columns: (1fr, auto), gutter: 1em,
      d.number.text + " · " + d.footer,
      context [#d.words.at("Page") #here().page() #d.words.at("of") #counter(page).final().first()],
    )
  },
  foreground: if d.marks != () {
    pdf.artifact(rotate(-50deg, text(62pt, weight: "bold", fill: rgb(0, 0, 0, 10), d.marks.first().split().first())))
  },
)
#show heading: set text(fill: accent)
#show heading.where(level: 1): it => block(
  above: 1.9em, below: 0.9em, width: 100%, sticky: true, inset: (bottom: 4pt),
  stroke: (bottom: 0.8pt + accent), text(13.5pt, it.body),
)
#show heading.where(level: 2): set block(above: 1.7em, below: 0.8em)
#show heading.where(level: 2): set text(11.5pt)

#let cell(c) = {
  let main = text(fill: colours.at(c.tone, default: ink), c.text)
  if c.tone in bold { main = strong(main) }
  if c.tone == "code" { main = text(font: "DejaVu Sans Mono", size: 7pt, c.text) }
  if c.link in anchors { link(label(c.link), text(fill: accent, c.text)) } else { main }
  if c.under != "" { linebreak(); text(0.92em, fill: grey, weight: "regular", c.under) }
}

#let data-table(b) = {
  set text(9pt)
  let count = b.head.len()
  let row(cells) = if cells.len() == 1 and cells.first().tone == "title" {
    table.header(level: 2, table.cell(colspan: count, fill: luma(247), emph(cells.first().text)))
  } else if cells.len() == 1 {
    table.cell(
      colspan: count, stroke: (top: none), inset: (top: 0pt, left: 14pt), breakable: cells.first().text.len() > 900,
      text(8.5pt, fill: grey, cells.first().text),
    )
  } else {
    cells.map(c => table.cell(breakable: c.text.len() + c.under.len() > 900, cell(c)))
  }
  block(above: 0.9em, below: 1.1em, breakable: b.rows.len() > 13 or b.rows.flatten().any(c => c.text.len() + c.under.len() > 300), table(
    columns: b.widths.map(w => if w == 0 { auto } else { w * 1fr }),
    inset: (x: 4.5pt, y: 3.6pt),
    stroke: (_, _) => (top: rule),
    fill: (_, y) => if y == 0 { rgb("#e9eef4") },
    table.header(..b.head.map(c => strong(cell(c)))),
    ..b.rows.map(row).flatten(),
    table.hline(stroke: rule),
  ))
}

#let facts(b, cover) = block(above: 0.9em, below: 1.1em, breakable: b.rows.len() > 6 or b.rows.any(r => r.last().text.len() > 900), {
  set text(if cover { 10.5pt } else { 9.5pt })
  table(
    columns: (if cover { 25% } else { 36% }, 1fr),
    inset: (x: 4.5pt, y: if cover { 5pt } else { 3.6pt }),
    stroke: (_, _) => (y: rule),
    ..b.rows.map(((key, value)) => (text(fill: grey, key), cell(value))).flatten(),
  )
})

#let notice(b) = {
  let colour = colours.at(b.tone, default: accent)
  let warning = b.tone in ("simulated", "missing")
  block(
    width: 100%, inset: (x: 10pt, y: 8pt), above: 0.9em, below: 0.9em,
    fill: colour.lighten(93%), stroke: (left: 3pt + colour),
    {
      block(sticky: true, text(if warning { 10.5pt } else { 13pt }, fill: colour, strong(b.title)))
      if b.text != "" { par(b.text) }
      if b.items != () { list(..b.items) }
    },
  )
}

#let lay(b, cover: false, opening: false) = if b.kind == "Heading" {
  if b.new_page { pagebreak(weak: true) }
  [#heading(level: b.level, b.text)#label(b.anchor)]
} else if b.kind == "Paragraph" {
  if b.text == "" { block(sticky: true, above: 1.3em, strong(b.lead)) }
  else if b.quiet { block(sticky: opening, par(text(9pt, fill: grey, b.text))) }
  else { block(sticky: b.lead != "", par(if b.lead != "" { strong(b.lead) + " " } + b.text)) }
} else if b.kind == "Items" {
  block(sticky: true, below: 0.6em, strong(b.title))
  set text(9.5pt)
  (if b.numbered { enum } else { list })(indent: 0.6em, ..b.items)
} else if b.kind == "Facts" {
  facts(b, cover)
} else if b.kind == "Table" {
  data-table(b)
} else if b.kind == "Box" {
  notice(b)
} else if b.kind == "Signature" {
  v(1fr)
  block(breakable: false, above: 1.6em, below: 1.6em, grid(
    columns: (1fr, 1fr), column-gutter: 12mm, row-gutter: 5pt, align: bottom,
    cell(b.name), [],
    grid.cell(stroke: (top: 0.5pt + ink), inset: (top: 4pt), text(9pt, fill: grey, b.caption)),
    grid.cell(stroke: (top: 0.5pt + ink), inset: (top: 4pt), text(9pt, fill: grey, b.line)),
  ))
} else if b.file.ends-with(".svg") {
  block(above: 0.9em, below: 0.9em, align(center, image(b.file, width: 92%, alt: b.caption)))
} else {
  block(breakable: false, width: 100%, align(center, {
    image(b.file, width: 70%, height: 65mm, fit: "contain", alt: b.caption)
    text(9pt, fill: grey, b.caption)
  }))
}

#block(width: 100%, inset: (bottom: 8pt), stroke: (bottom: 1.2pt + accent), {
  text(15pt, weight: "bold", fill: colours.at(d.laboratory.tone, default: accent), d.laboratory.text)
  linebreak()
  text(9.5pt, fill: grey, d.laboratory.under)
})
#block(above: 1.8em, below: 1.4em, grid(
  columns: (auto, 1fr), gutter: 1em, align: (left + bottom, right + bottom),
  text(24pt, weight: "bold", fill: accent, d.title), text(14pt, cell(d.number)),
))
#for b in d.cover { lay(b, cover: true) }
#pagebreak()
#block(below: 0.8em, text(13.5pt, weight: "bold", fill: accent, d.words.at("Contents")))
#outline(title: none, depth: 1)
#for (index, b) in d.body.enumerate() {
  lay(b, opening: d.body.at(index - 1).kind == "Heading")
}
// It takes no room, so that it never stands alone on a last page.
#place(center, dy: 9pt, text(fill: grey, "— " + d.words.at("End of the report") + " —"))
