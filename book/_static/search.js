// Let Sphinx's search understand the names and the spelling that a reader is likely to type.

// Sphinx uses this function, where it exists, to cut a query into words.
function splitQuery(query) {
  const british = (word) => word.replace(/^([a-z]{3,}[^s])iz(e[dsr]?|ing|ations?)$/i, "$1is$2");
  return query
    .replace(/\b(kl|kronlab)\./g, "") // the API's page has no "kl", and "kronlab" is everywhere
    .split(/\s+/)
    .map(british)
    .flatMap((word) => word.split(/[^\p{Letter}\p{Number}_]+/u))
    .filter((word) => word);
}

// The very function that was asked for comes first.
document.addEventListener("DOMContentLoaded", () => {
  if (typeof Scorer === "undefined") return; // this is not the search's page
  const query = new URLSearchParams(location.search).get("q") ?? "";
  const wanted = ["kronlab", ...splitQuery(query)].join(".");
  Scorer.score = ([, title, , , score]) => (title === wanted ? score + 100 : score);
});
