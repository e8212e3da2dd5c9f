#let d = json(bytes(sys.inputs.data))
#let (ink, soft, pale, rule) = (rgb("#14476b"), rgb("#55626c"), rgb("#eaf2f8"), rgb("#c9d3da"))
#let small(body) = text(size: 8.5pt, fill: soft, body)
// A long id has no space to break at.
#let breakable(value) = if value.split(" ").any(word => word.clusters().len() > 60) {
  value.clusters().chunks(8).map(part => part.join()).join(sym.zws)
} else { value }
#let section(title) = block(above: 15pt, below: 7pt, sticky: true, text(size: 12pt, weight: "bold", fill: ink, title))
#let grid-table(columns, align, head, ..cells) = table(
  columns: columns, align: align, inset: (x: 4pt, y: 4.5pt),
  stroke: (x, y) => (bottom: if y == 0 { 0.8pt + ink } else { 0.4pt + rule }),
  table.header(..head.map(small)), ..cells,
)

#set document(title: d.title + " " + d.number, author: d.seller.first(), date: none)
#set text(font: "Libertinus Serif", size: 10.5pt, lang: "pl", number-width: "tabular", hyphenate: false)
#set par(leading: 0.5em)
#set page(paper: "a4", margin: (x: 18mm, top: 16mm, bottom: 17mm), footer: context {
  let pages = counter(page).final().first()
  if pages > 1 { align(right, small[Strona #counter(page).display() z #pages]) }
})

#grid(columns: (1fr, auto), gutter: 14pt, align: horizon,
  [
    #text(size: 21pt, weight: "bold", fill: ink, d.title) \
    #v(-4pt)
    Nr #breakable(d.number) z #d.issued \
    #d.period_label: *#d.period*
  ],
  block(fill: ink, radius: 4pt, inset: (x: 16pt, y: 12pt), align(right, text(fill: white)[
    #d.due_label \
    #text(size: 22pt, weight: "bold", d.due)
  ])),
)
#v(6pt)
#let party(label, lines) = [#small(label) \ *#breakable(lines.first())* #for one in lines.slice(1) [\ #breakable(one)]]
#grid(columns: (1fr, 1fr), gutter: 14pt, party("Sprzedawca", d.seller), party("Nabywca", d.buyer))
#block(fill: pale, radius: 3pt, inset: 8pt, width: 100%, above: 12pt, grid(
  columns: (auto,) * d.facts.len(), column-gutter: 16pt,
  ..d.facts.map(((label, value)) => [#small(label) \ #breakable(value)]),
))

#if d.correction != none {
  section[Co się zmieniło]
  [*#d.correction.why* #breakable(d.correction.of)]
  let last = d.correction.rows.len() - 1
  grid-table((1fr, 26mm, 26mm, 26mm), (left, right, right, right), ("", "Przed korektą", "Po korekcie", "Różnica"),
    ..d.correction.rows.enumerate().map(((n, row)) => row.map(cell => if n == last { strong(cell) } else { cell })).flatten())
}

#if d.use != none {
  section(if d.meters == () [Zużycie] else [Odczyty i zużycie])
  if d.meters != () {
    grid-table((0.8fr, 1.3fr, 1.3fr), left, ("Gazomierz", "Wskazanie początkowe", "Wskazanie końcowe"),
      ..d.meters.map(((name, ..states)) => (breakable(name), ..states.map(((m3, how)) => [#m3 #h(3pt) #small(how)]))).flatten())
  }
  let steps = d.use.steps.map(((label, value)) => [#small(label) \ #text(size: 13pt, weight: "bold", value)])
  let cells = if steps.len() == 3 { (steps.at(0), $times$, steps.at(1), $=$, steps.at(2)) } else { steps }
  block(above: 9pt, inset: (x: 4pt), grid(columns: (auto,) * cells.len() + (1fr,), column-gutter: 12pt, align: bottom,
    ..cells, align(right, small(d.use.earlier))))
}

#if d.lines != () {
  section(if d.correction == none [Opłaty] else [Opłaty po korekcie])
  grid-table((1fr, auto, auto, auto, auto), (left, right, right, right, right), ("Opłata", "Ilość", "Cena netto", "VAT", "Netto, zł"),
    ..d.lines.map(line => (
      [#line.name #if line.when != d.period [#h(2pt) #box(small(line.when))] #if line.formula != none [\ #small(line.formula)]],
      line.quantity, [#h(6pt) #line.rate], [#h(6pt) #line.vat], [#h(6pt) #line.net],
    )).flatten())

  let chart = if d.chart == () { none } else {
    let size = if d.chart.len() > 8 or d.chart.any(bar => bar.value.len() > 5) { 6pt } else { 8pt }
    small[Zużycie w okresach, m³ #if d.chart.any(bar => bar.estimated) [(jasne słupki to szacunki)]]
    v(-3pt)
    grid(columns: (calc.min(13, 88 / d.chart.len()) * 1mm,) * d.chart.len(), align: center + bottom, row-gutter: 3pt,
      ..d.chart.enumerate().map(((n, bar)) => stack(spacing: 2pt, text(size: size, bar.value), rect(
        width: 72%, height: 0.3pt + bar.percent * 0.17mm,
        fill: if bar.estimated { pale } else if n == d.chart.len() - 1 { ink } else { ink.lighten(50%) },
        stroke: if bar.estimated { 0.5pt + ink },
      ))),
      ..d.chart.map(bar => text(size: size, fill: soft, bar.label)))
  }
  block(above: 12pt, breakable: false, grid(columns: (1fr, auto), gutter: 10pt, chart, {
    grid-table((auto,) * 4, (left, right, right, right), ("Stawka VAT", "Netto, zł", "VAT, zł", "Brutto, zł"),
      ..d.rates.flatten(), strong[Razem], ..d.total.map(cell => [#h(5pt) *#cell*]),
      ..d.settlement.map(((label, value)) => (table.cell(colspan: 3, text(size: 9.5pt, label)), value)).flatten(),
      table.cell(colspan: 3, fill: pale, strong(d.due_label)), table.cell(fill: pale, strong(d.due)))
  }))
}

#v(1fr)
#block(stroke: (top: 0.4pt + rule), inset: (top: 6pt), width: 100%, small(breakable(d.footer)))
