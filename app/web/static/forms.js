// Conveniences for forms. Every form also works without them.

for (const form of document.querySelectorAll("form[method=post]")) {
  form.addEventListener("submit", (event) => {
    const question = form.dataset.confirm;
    if (form.ariaBusy || (question && !confirm(question))) event.preventDefault();
    else form.ariaBusy = "true";
  });
}

// The back button can restore a page as it was left.
addEventListener("pageshow", () => {
  for (const form of document.forms) form.ariaBusy = null;
});

for (const form of document.querySelectorAll("form[method=get]")) {
  form.addEventListener("formdata", ({ formData }) => {
    for (const [name, value] of [...formData]) if (value === "") formData.delete(name);
  });
}

// A preview stands only for the choices it was made with.
document.querySelector("[data-outdates]")?.addEventListener("input", ({ currentTarget }) => {
  const confirmation = document.getElementById(currentTarget.dataset.outdates);
  if (!confirmation) return;
  confirmation.querySelector("button").disabled = true;
  confirmation.querySelector("[data-outdated]").hidden = false;
});

document.querySelector("[data-print]")?.addEventListener("click", () => print());
