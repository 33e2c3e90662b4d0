// Every stop of the frontier is already in the page. This only chooses which one shows.
const slider = document.getElementById("along");
if (slider) {
  const stops = [...document.querySelectorAll(".stop")];
  const dots = [...document.querySelectorAll(".dot")];
  const show = (chosen) => {
    slider.value = chosen;
    slider.setAttribute("aria-valuetext", stops[chosen].querySelector("h3").textContent);
    stops.forEach((stop, at) => (stop.hidden = at !== chosen));
    dots.forEach((dot, at) => dot.classList.toggle("chosen", at === chosen));
  };
  slider.addEventListener("input", () => show(Number(slider.value)));
  dots.forEach((dot, at) => dot.addEventListener("click", () => show(at)));
  slider.parentElement.hidden = false;
  show(Number(slider.value));
}
