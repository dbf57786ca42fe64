// Brings the page to life, a section at a time. A list's rows lead to the plots and frames of its section.
(async () => {
  for (const part of [document.body, ...document.querySelectorAll("section")]) {
    const targets = [];
    for (const figure of part.querySelectorAll(":scope > .viewer")) targets.push(await Viewer.open(figure));
    for (const figure of part.querySelectorAll(":scope > .stepper")) targets.push(await Stepper.open(figure));
    for (const figure of part.querySelectorAll(":scope > .listing")) openListing(figure, targets);
  }
  document.body.dataset.ready = "yes";
})();
