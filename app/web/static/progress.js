// Follows a job, and shows its page afresh when it ends.

const bar = document.querySelector("progress[data-watch]");
const caption = document.getElementById("progress-caption");

async function look() {
  try {
    const response = await fetch(bar.dataset.watch);
    if (!response.ok || response.redirected) return location.reload();
    const job = await response.json();
    if (job.ended) return location.reload();
    bar.value = job.progress;
    caption.textContent = job.caption;
  } catch {
    caption.textContent = "The server cannot be reached. Trying again.";
  }
  setTimeout(look, 1000);
}

setTimeout(look, 500);
