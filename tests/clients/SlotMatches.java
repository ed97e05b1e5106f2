import java.io.IOException;
import java.io.StringReader;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.openqa.selenium.Capabilities;
import org.openqa.selenium.grid.data.DefaultSlotMatcher;
import org.openqa.selenium.json.Json;

/**
 * Prints Selenium's own answer, true or false, for each line of JSON: [stereotype, capabilities].
 *
 * <p>Usage: SlotMatches FILE
 */
public final class SlotMatches {
  private SlotMatches() {}

  public static void main(String[] args) throws IOException {
    Json json = new Json();
    DefaultSlotMatcher matcher = new DefaultSlotMatcher();
    for (String line : Files.readAllLines(Path.of(args[0]))) {
      List<Capabilities> pair = json.newInput(new StringReader(line)).readArray(Capabilities.class);
      System.out.println(matcher.matches(pair.get(0), pair.get(1)));
    }
  }
}
