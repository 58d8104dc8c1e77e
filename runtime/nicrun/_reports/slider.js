// Two codecs' crops, one over the other, with a line between them that the reader moves.
for (const grid of document.querySelectorAll(".crops")) {
  const figures = [...grid.children];
  const view = document.querySelector("template").content.firstElementChild.cloneNode(true);
  const pairs = view.querySelector(".pairs");
  const layers = [...figures[0].querySelectorAll("img")].map((crop) => {
    const both = [crop.cloneNode(), crop.cloneNode()];
    pairs.appendChild(document.createElement("div")).append(...both);
    return both;
  });
  view.querySelectorAll("select").forEach((select, side) => {
    select.append(...figures.map((figure) => new Option(figure.querySelector("b").textContent)));
    select.selectedIndex = side ? Number(grid.dataset.rival) : 1;
    const show = () => {
      const figure = figures[select.selectedIndex];
      select.nextElementSibling.textContent = figure.querySelector("small").textContent;
      figure.querySelectorAll("img").forEach(({ src, alt }, crop) => {
        Object.assign(layers[crop][side], { src, alt });
      });
    };
    select.addEventListener("change", show);
    show();
  });
  view.querySelector("input").addEventListener("input", ({ target }) => {
    pairs.style.setProperty("--at", `${target.value}%`);
  });
  grid.before(view);
}
