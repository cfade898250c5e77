// Adds searching and sorting to each table of units. The page reads the same without it.
"use strict";
{
  const collator = new Intl.Collator("en", { numeric: true });
  const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
  const number = (text) => parseFloat(text.replace(/[,<]/g, "").replace("Inf", "Infinity"));
  const unitRows = (body) => [...body.rows].filter((row) => !row.classList.contains("group"));

  // Rows stay within their group, since groups cannot be compared. Blanks go last.
  function sort(table, header) {
    const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    const isText = header.classList.contains("text");
    for (const other of header.parentNode.cells) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    for (const body of table.tBodies) {
      const headings = [...body.querySelectorAll(".group")];
      const items = unitRows(body).map((row) => {
        const text = row.cells[header.cellIndex].textContent;
        const key = isText ? text : number(text);
        return { row, key, blank: isText ? text === "" : Number.isNaN(key) };
      });
      const order = isText ? collator.compare : (a, b) => (a > b) - (a < b);
      items.sort((a, b) => a.blank - b.blank || sign * order(a.key, b.key));
      body.replaceChildren(...headings); // far quicker than moving rows that are on show
      for (const { row } of items) body.appendChild(row);
    }
  }

  function addSearch(box, table) {
    const rows = [...table.tBodies].flatMap(unitRows);
    const texts = rows.map((row) =>
      folded([...row.querySelectorAll(".text")].map((cell) => cell.textContent).join(" ")),
    );
    const [bar, input, status] = ["div", "input", "span"].map((tag) => document.createElement(tag));
    bar.className = "search";
    input.type = "search";
    input.placeholder = document.body.dataset.prompt;
    input.setAttribute("aria-label", input.placeholder);
    status.setAttribute("role", "status");
    input.addEventListener("input", () => {
      const sought = folded(input.value.trim());
      rows.forEach((row, i) => (row.hidden = !texts[i].includes(sought)));
      const counts = [rows.filter((row) => !row.hidden).length, rows.length];
      const shown = counts.map((count) => count.toLocaleString("en")).join(" of ");
      status.textContent = sought ? `${shown} rows match "${input.value.trim()}"` : "";
    });
    bar.append(input, status);
    box.before(bar);
  }

  for (const box of document.querySelectorAll(".units")) {
    const table = box.querySelector("table");
    addSearch(box, table);
    for (const header of table.tHead.rows[0].cells) {
      // With a real <button> in them, Chromium prints the headings on the first page only.
      const button = document.createElement("span");
      Object.assign(button, { className: "sorter", role: "button", tabIndex: 0 });
      button.addEventListener("keydown", (event) => {
        if (event.key !== "Enter" && event.key !== " ") return;
        event.preventDefault();
        sort(table, header);
      });
      button.append(...header.childNodes);
      header.append(button);
      header.addEventListener("click", () => sort(table, header));
    }
  }
}
