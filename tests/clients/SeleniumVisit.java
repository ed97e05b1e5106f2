import java.io.IOException;
import java.net.URI;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.openqa.selenium.By;
import org.openqa.selenium.OutputType;
import org.openqa.selenium.chrome.ChromeOptions;
import org.openqa.selenium.remote.RemoteWebDriver;

/**
 * Opens the test page with Selenium, clicks, saves a screenshot and prints what the page says.
 *
 * <p>Usage: SeleniumVisit ROUTER_URL PAGE_URL SCREENSHOT [CHROMIUM_FLAG...]
 */
public final class SeleniumVisit {
  private SeleniumVisit() {}

  public static void main(String[] args) throws IOException {
    ChromeOptions options = new ChromeOptions();
    options.addArguments(List.of(args).subList(3, args.length));

    RemoteWebDriver driver = new RemoteWebDriver(URI.create(args[0]).toURL(), options);
    try {
      driver.get(args[1]);
      driver.findElement(By.tagName("button")).click();
      Files.write(Path.of(args[2]), driver.getScreenshotAs(OutputType.BYTES));
      System.out.println(driver.findElement(By.tagName("output")).getText());
    } finally {
      driver.quit();
    }
  }
}
