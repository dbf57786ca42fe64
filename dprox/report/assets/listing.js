// A table that sorts by any column. Choosing a row shows its place in one of `targets`, plots or steppers.
function openListing(figure, targets) {
  const body = figure.querySelector("tbody"), rows = [...body.rows], headings = [...figure.querySelectorAll("th")];
  const collator = new Intl.Collator(undefined, { numeric: true });
  headings.forEach((heading, column) => {
    heading.onclick = () => {
      const sign = heading.ariaSort === "ascending" ? -1 : 1, numeric = !heading.classList.contains("text");
      const keyed = rows.map((row) => {
        const text = row.cells[column].textContent;
        return { row, text, value: parseFloat(text.replace(/,(?=\d)/g, "").replace("inf", "Infinity")) };
      });
      // Blanks come last either way.
      keyed.sort((a, b) => (numeric
        ? Number.isNaN(a.value) - Number.isNaN(b.value) || sign * (a.value - b.value) || 0
        : sign * collator.compare(a.text, b.text)));
      for (const each of headings) each.ariaSort = null;
      heading.ariaSort = sign > 0 ? "ascending" : "descending";
      body.replaceChildren(...keyed.map(({ row }) => row));
      figure.querySelector(".rows").scrollTop = 0;
      if (places) enterAt(body.rows[0]);
    };
  });
  if (figure.matches(".overview")) {
    for (const { cells } of rows) cells[1].classList.toggle("doubtful", cells[1].textContent !== "done");
  }

  const places = JSON.parse(figure.querySelector("script")?.textContent ?? "null");
  if (!places || !rows.length) return;
  // One row at a time is a stop for the Tab key.
  function enterAt(first) {
    for (const row of rows) if (row.tabIndex === 0 || !row.hasAttribute("tabindex")) row.tabIndex = -1;
    first.tabIndex = 0;
  }
  function choose(row, scroll) {
    body.querySelector("[aria-current]")?.removeAttribute("aria-current");
    row.ariaCurrent = "true";
    enterAt(row);
    row.focus();
    // Of a long record's envelope and its stretch in full, the later plot is the finer.
    const shown = targets.map((target) => target.goTo(places[rows.indexOf(row)])).findLast(Boolean);
    if (!shown || !scroll) return;
    const top = shown.element.getBoundingClientRect().top + shown.top, above = top - 110;
    const below = top + shown.height + 60 - innerHeight;
    scrollBy(0, above < 0 ? above : Math.min(Math.max(below, 0), above));
  }
  enterAt(rows[0]);
  body.onclick = ({ target }) => choose(target.closest("tr"), true);
  body.onkeydown = (event) => {
    const { target, key } = event, row = {
      ArrowUp: target.previousElementSibling, ArrowDown: target.nextElementSibling,
      Home: body.firstElementChild, End: body.lastElementChild, Enter: target, " ": target,
    }[key];
    if (row === undefined) return;
    event.preventDefault();
    if (row) choose(row, row === target);
  };
}
