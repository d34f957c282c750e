// Shrink a formula that is wider than the page, as on a phone. What is still too wide, or is a
// table, scrolls sideways, and the class "scrolls" makes it say so.

document.addEventListener("DOMContentLoaded", () => {
  const SMALLEST = 64; // per cent

  function fitFormula(holder) {
    const formula = holder.querySelector("mjx-container");
    if (!formula) return; // it has not been typeset yet
    const room = holder.closest("p, div, summary, h1, h2, h3");
    const style = getComputedStyle(room);
    const width = room.clientWidth - parseFloat(style.paddingLeft) - parseFloat(style.paddingRight);
    // A formula in a line of text keeps the comma or stop that follows it.
    const spare = holder.parentElement.matches(".unbroken") ? 8 : -1;
    const drawn = holder.matches("div") ? [formula, holder] : [formula.firstElementChild];
    const tooWide = () => width > 0 && drawn.some((each) => each.scrollWidth + spare > width);
    holder.classList.remove("scrolls");
    holder.style.fontSize = "";
    for (let size = 96; size >= SMALLEST && tooWide(); size -= 4) holder.style.fontSize = `${size}%`;
    holder.classList.toggle("scrolls", tooWide());
  }

  function markTable(table) {
    const holder = table.parentElement;
    holder.classList.toggle("scrolls", table.offsetWidth > holder.clientWidth + 1);
  }

  // Things change size when they are typeset, when their solution opens, and with the window.
  function follow(elements, update) {
    const observer = new ResizeObserver((changes) =>
      requestAnimationFrame(() => changes.forEach((change) => update(change.target))),
    );
    elements.forEach((element) => observer.observe(element));
    window.addEventListener("resize", () => elements.forEach(update));
  }

  follow(document.querySelectorAll("article .math:not(table *)"), fitFormula);
  follow(document.querySelectorAll("article .pst-scrollable-table-container > table"), markTable);
});
