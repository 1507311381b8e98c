"use strict";
const BREATH_MS = 3000;
const breath = document.querySelector("#breath");
const button = breath.querySelector("button");
const slider = breath.querySelector("input");
const phases = [...breath.querySelectorAll(".phase")];
let timer = null;

function show() {
  phases.forEach((phase, index) => phase.classList.toggle("shown", index === slider.valueAsNumber));
  slider.setAttribute("aria-valuetext", phases[slider.valueAsNumber].querySelector("strong").textContent);
}

function play() {
  const next = (slider.valueAsNumber + 1) % phases.length;
  const share = phases[next].dataset.time - phases[slider.valueAsNumber].dataset.time + (next === 0);
  button.textContent = "Pause";
  timer = setTimeout(() => {
    slider.value = next;
    show();
    play();
  }, share * BREATH_MS);
}

function pause() {
  clearTimeout(timer);
  timer = null;
  button.textContent = "Play";
}

button.addEventListener("click", () => (timer === null ? play() : pause()));
slider.addEventListener("input", () => {
  pause();
  show();
});
breath.classList.add("playable");
show();
if (!matchMedia("(prefers-reduced-motion: reduce)").matches) play();
