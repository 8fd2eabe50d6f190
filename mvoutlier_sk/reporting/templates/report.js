// Sorting and filtering. Without this script every finding is shown, the surest first.
document.querySelectorAll(".mvo-audit:not([data-ready])").forEach((root) => {
  root.dataset.ready = "";
  addEventListener("beforeprint", () => {
    for (const folded of root.querySelectorAll(".mvo-folded")) folded.open = true;
  });
  const section = root.querySelector(".mvo-findings");
  if (!section) return;
  const PAGE = 25;
  const body = section.querySelector("tbody");
  const rows = [...body.rows];
  const filters = [...section.querySelectorAll("[data-filter]")];
  const order = section.querySelector("[data-order]");
  const more = section.querySelector(".mvo-more");
  const headers = [...section.querySelectorAll("th[data-key]")];
  const ranks = new Map(rows.map((row, rank) => [row, rank]));
  const byText = (cell) => (a, b) =>
    a.cells[cell].textContent.localeCompare(b.cells[cell].textContent, "en", { numeric: true });
  const isText = (row) => row.dataset.value === "";
  const comparisons = {
    rank: (a, b) => ranks.get(a) - ranks.get(b),
    doubt: (a, b) => ranks.get(b) - ranks.get(a),
    row: (a, b) => a.dataset.row - b.dataset.row,
    column: byText(1),
    value: (a, b) => isText(a) - isText(b) || a.dataset.value - b.dataset.value || byText(2)(a, b),
    cause: byText(4),
  };
  let limit = PAGE;
  let direction = 1;

  function update() {
    const fits = (row) => filters.every((one) => !one.value || row.dataset[one.dataset.filter] === one.value);
    const sorted = [...rows].sort((a, b) => direction * comparisons[order.value](a, b));
    let count = 0;
    for (const row of sorted) {
      row.hidden = !fits(row);
      row.classList.toggle("mvo-later", !row.hidden && ++count > limit);
    }
    body.append(...sorted);
    section.querySelector("[role=status]").textContent =
      count === rows.length ? "" : `${count.toLocaleString("en")} of ${rows.length.toLocaleString("en")}`;
    more.hidden = count <= limit;
    more.textContent = `Show all ${count.toLocaleString("en")}`;
    for (const header of headers) {
      const key = header.dataset.key;
      const ascends = (key === "rank") === (direction < 0 || order.value === "doubt");
      if (key === order.value.replace("doubt", "rank")) header.ariaSort = ascends ? "ascending" : "descending";
      else header.removeAttribute("aria-sort");
    }
  }

  for (const header of headers) {
    const button = document.createElement("button");
    button.type = "button";
    button.append(...header.childNodes);
    header.append(button);
    button.addEventListener("click", () => {
      const key = header.dataset.key;
      const isAgain = order.value === key;
      direction = isAgain && key !== "rank" ? -direction : 1;
      order.value = isAgain && key === "rank" ? "doubt" : key;
      update();
    });
  }
  for (const select of [...filters, order]) {
    select.addEventListener("change", () => {
      limit = PAGE;
      if (select === order) direction = 1;
      update();
    });
  }
  more.addEventListener("click", () => {
    const next = body.querySelector(".mvo-later");
    limit = Infinity;
    update();
    next.tabIndex = -1; // the button goes, and the keyboard keeps its place
    next.focus({ preventScroll: true });
  });
  for (const link of root.querySelectorAll(".mvo-link")) {
    link.hidden = false;
    link.addEventListener("click", () => {
      for (const one of filters) one.value = link.dataset[one.dataset.filter];
      limit = PAGE;
      update();
      section.scrollIntoView();
      section.querySelector("h2").focus({ preventScroll: true });
    });
  }
  section.querySelector(".mvo-controls").hidden = false;
  update();
});
