"use strict";
for (const viewer of document.querySelectorAll(".viewer")) {
  const blend = viewer.querySelector(".blend input");
  const showBlend = () => viewer.style.setProperty("--after", `${blend.value}%`);
  blend.addEventListener("input", showBlend);
  showBlend();

  for (const stack of viewer.querySelectorAll(".stack")) {
    const position = stack.querySelector("input");
    if (!position) continue;
    const showSlice = () =>
      stack.querySelectorAll(".slice").forEach((slice, index) => (slice.hidden = index !== position.valueAsNumber));
    position.addEventListener("input", showSlice);
    showSlice();
  }
  viewer.classList.add("live");
}
