// Start the deck once its mathematics is typeset, and shrink any slide that is too full.

function overflows(slide) {
  const wide = [...slide.querySelectorAll(".body > div, pre")].some((e) => e.scrollWidth > e.clientWidth + 2);
  return wide || slide.scrollHeight > 720;
}

// A figure gives up some of its height before the words shrink.
function fit(slide) {
  const body = slide.querySelector(":scope > div");
  body.style.zoom = 1;
  for (let height = 600; height >= 340; height -= 20) {
    body.style.setProperty("--figure", `${height}px`);
    if (slide.scrollHeight <= 720) break;
  }
  for (let zoom = 0.96; zoom > 0.4 && overflows(slide); zoom -= 0.04) body.style.zoom = zoom;
}

// Return a sentence for each slide that is crowded or mostly empty. The tests and the preview ask.
function faults() {
  return [...Array(Reveal.getTotalSlides()).keys()].slice(1).flatMap((count) => {
    Reveal.slide(count);
    const slide = Reveal.getCurrentSlide();
    const zoom = slide.querySelector(":scope > div").style.zoom;
    const name = `slide ${count + 1}, "${slide.querySelector("h2").textContent}",`;
    if (zoom < 0.78) return [`${name} is too full`];
    return slide.scrollHeight < 330 ? [`${name} is mostly empty`] : [];
  });
}

// Print plain copies of the slides, each on a page, with all its steps and without its notes.
function layOutPages() {
  const pages = document.querySelector(".pages");
  pages.replaceChildren();
  for (const slide of Reveal.getSlides()) {
    const page = pages.appendChild(document.createElement("div"));
    const copy = page.appendChild(document.createElement("section"));
    copy.classList.toggle("title", slide.matches(".title"));
    copy.append(...[...slide.querySelectorAll(":scope > :not(aside)")].map((part) => part.cloneNode(true)));
    fit(copy);
  }
}

// Keep the sliders and the answers alike on the projector and in the speaker's window. That window
// shows the deck in two frames. Each tells the projector of a change, and it tells the others.
function shareControls() {
  const controls = [...document.querySelectorAll(".slides input, .slides details")];
  const read = (control) => (control.matches("input") ? control.value : control.open);
  const known = controls.map(read);
  const projector = new URLSearchParams(location.search).has("receiver") ? parent.opener : null;
  const others = new Set(projector ? [projector] : []);
  // A deck that is opened from a file has no origin to name.
  const tell = (other, changes) => other.postMessage({ deck: location.pathname, changes }, "*");

  function send() {
    const changes = [...controls.map(read).entries()].filter(([index, value]) => value !== known[index]);
    for (const [index, value] of changes) known[index] = value;
    if (changes.length) others.forEach((other) => tell(other, changes));
  }

  function receive({ data, source }) {
    if (data?.deck !== location.pathname) return;
    if (source !== projector && source.parent.opener !== window) return;
    for (const [index, value] of data.changes) {
      known[index] = value;
      controls[index][controls[index].matches("input") ? "value" : "open"] = value;
      controls[index].dispatchEvent(new Event("input", { bubbles: true }));  // this draws the picture
    }
    if (!others.has(source)) tell(source, [...known.entries()]);  // a new frame catches up
    others.add(source);
    others.forEach((other) => other !== source && tell(other, data.changes));
  }

  document.addEventListener("input", send);
  document.addEventListener("toggle", send, true);
  window.addEventListener("message", receive);
  if (projector) tell(projector, []);
}

// reveal.js has a layout of its own for this address, which splits slides. Ours serves instead.
if (/print-pdf|view=print/.test(location.search)) history.replaceState(null, "", location.pathname);

window.MathJax = {
  startup: {
    pageReady: async () => {
      // The speaker's window has no MathJax, but it shows MathML.
      for (const formula of document.querySelectorAll("aside.notes .math")) {
        formula.innerHTML = MathJax.tex2mml(formula.textContent.trim().slice(2, -2), { display: false });
      }
      await MathJax.startup.defaultPageReady();
      await Reveal.initialize({
        width: 1280, height: 720, center: false, hash: true, slideNumber: "c/t", transition: "none",
        scrollActivationWidth: null, plugins: [RevealNotes],
      });
      // A font is fetched only when a slide shows it, which is too late for printing.
      await Promise.allSettled([...document.fonts].map((font) => font.load()));
      const fitCurrent = () => fit(Reveal.getCurrentSlide());
      Reveal.on("slidechanged", fitCurrent);
      document.addEventListener("toggle", fitCurrent, true);  // an answer has been opened
      window.addEventListener("load", fitCurrent);
      window.addEventListener("beforeprint", layOutPages);
      window.addEventListener("afterprint", () => document.querySelector(".pages").replaceChildren());
      shareControls();
      fitCurrent();
    },
  },
};

// A slider would keep the arrow keys, which should turn the slides. A drag ends with "pointerup",
// but a click on the slider's label gives it the keys only after that.
for (const event of ["pointerup", "click"]) {
  document.addEventListener(event, () => document.activeElement.blur());
}
